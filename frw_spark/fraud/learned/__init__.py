"""The learned score: the mean of five fold models, each on the ranks of the features.

Each blends a spline logistic regression and boosted trees with the best single feature.
"""
