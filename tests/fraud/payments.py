"""Synthetic dated payments, in which hindsight would teach the wrong thing."""

import datetime

import numpy as np
import pandas as pd

FIRST, DAYS = datetime.date(2026, 1, 1), 120
NIGHT = FIRST + datetime.timedelta(80)


def day(number):
    return FIRST + datetime.timedelta(int(number))


def payments(seed=0, accounts=400):
    """Rows and verdicts. Fraud sends larger sums. Once caught, it is charged back and silent."""
    rng = np.random.default_rng(seed)
    fraud = rng.choice(accounts, accounts // 5, replace=False)
    caught = np.full(accounts, DAYS)
    caught[fraud] = rng.integers(10, DAYS, len(fraud))
    src, dst = rng.integers(accounts, size=(2, 25 * accounts))
    when = rng.integers(DAYS, size=len(src))
    amount = np.round(rng.lognormal(3, 1, len(src)) * np.where(caught[src] < DAYS, 3, 1), 2)
    rows = pd.DataFrame({"src": src, "dst": dst, "amount": amount, "day": when, "kind": "payment"})
    rows = rows[(when < caught[src]) & (when < caught[dst])]
    back = {"src": rng.integers(accounts, size=len(fraud)), "dst": fraud, "amount": 50.0}
    rows = pd.concat([rows, pd.DataFrame({**back, "day": caught[fraud], "kind": "chargeback"})])
    verdicts = pd.DataFrame({"node": fraud, "label": "fraud", "judged": map(day, caught[fraud])})
    return rows.assign(day=rows.day.map(day)).reset_index(drop=True), verdicts
