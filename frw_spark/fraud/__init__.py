"""Finding fraud from known fraud: the queue, its features and model, cases, and backtests."""
