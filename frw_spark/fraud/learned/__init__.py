"""The learned score: XGBoost's boosted trees, blended with the best single features.

`learner.py` is the outline. It draws `examples` from tonight's graph, or with dated labels from
`snapshots` of earlier days. `training` fits a `model` to them, `validation` measures it, and
`stored` keeps it for later nights.
"""
