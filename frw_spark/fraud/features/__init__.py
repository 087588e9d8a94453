"""The features of the learned score, with a file for each family. So far there is one.

`builder.py` has the engines measure each node, and gathers the numbers in one array, `values`.
`graph_and_labels.py` turns those into features, with NumPy. To add a feature there:

1. Name it in `FEATURES`, with its sign. Training, `reasons` and `--features` follow that. Only log
   odds may end in `_odds`.
2. Compute it at the same position: in `Measurements.features` if it depends on the labels, and
   otherwise in `Measurements.of`.
3. If it needs a new measurement, name that in `LAYOUT`, and produce it in `FeatureBuilder`: in
   `_requests` if it takes a solve, and otherwise in `table`.
"""
