"""Whether T-TIME (Li et al., 2023) adds to online alignment and batch norms. See docs/transfer.md.

    python experiments/entropy_minimisation.py RUN [LEARNING_RATE ...]

RUN is the folder `both` of the sweep online_adaptation. After each decision, every member takes one Adam step on its
last 8 trials: the mean entropy of their predictions, less the entropy of their mean, at a temperature of 2.
"""

import sys
from functools import partial

import jax
import numpy as np
import optax
import pandas as pd

import eegjax
from eegjax.decoding.streaming.online import OnlineAdapter
from eegjax.layers import Mode
from eegjax.results.intervals import estimate

BATCH, TEMPERATURE = 8, 2.0
ADAM = optax.scale_by_adam()


@partial(jax.jit, static_argnums=0)
def step(forward, variables, scaler, moments, x, rate):
    def loss(params):
        logits, _ = forward.member(variables | {"params": params}, scaler, x, Mode(adapt=True), mutable="batch_stats")
        p = jax.nn.softmax(logits / TEMPERATURE)
        return jax.scipy.special.entr(p + 1e-9).sum(-1).mean() - jax.scipy.special.entr(p.mean(0) + 1e-9).sum()

    updates, moments = ADAM.update(jax.grad(loss)(variables["params"]), moments)
    return variables | {"params": jax.tree.map(lambda w, u: w - rate * u, variables["params"], updates)}, moments


def decisions(decoder, member, X, rate):
    follower = OnlineAdapter(decoder.apply, member.variables, member.scaler, decoder.adaptation)
    moments = ADAM.init(member.variables["params"])
    for n, x in enumerate(X, start=1):
        yield follower.probabilities(x, 1.0).argmax()
        if n >= BATCH and rate:
            batch = X[n - BATCH : n]
            follower.variables, moments = step(decoder.apply, follower.variables, follower.scaler, moments, batch, rate)


def accuracy(run, subject, rate):
    decoder, trials = run.decoder(subject, seed=None), run.trials(subject)
    sessions = [trials.take(trials.session == session) for session in np.unique(trials.session)]
    right = [list(decisions(decoder, m, own.X, rate)) == own.y for m in decoder.members for own in sessions]
    return 100 * np.concatenate(right).mean()


def main():
    run = eegjax.restore(sys.argv[1])
    without = pd.Series({subject: accuracy(run, subject, 0.0) for subject in run.subjects})
    print(f"Without: {without.mean():.1f}%")
    for rate in map(float, sys.argv[2:] or ["0.001"]):
        found = pd.Series({subject: accuracy(run, subject, rate) for subject in run.subjects})
        gain = "{:+.1f} ({:+.1f} to {:+.1f})".format(*estimate(found - without))
        print(f"Rate {rate:g}: {found.mean():.1f}%, a gain of {gain}", flush=True)


if __name__ == "__main__":
    main()
