"""Time NeMoS's Poisson lasso. Runs in NeMoS's own environment: nemos_lasso.py IN.npz OUT.npz"""

import sys
import time
import warnings

import nemos
import numpy as np


def fit(problem, **solver):
    model = nemos.glm.PopulationGLM(
        regularizer="Lasso", regularizer_strength=float(problem["strength"]), solver_kwargs=solver
    )
    design, counts = problem["design"], problem["counts"]
    start = time.process_time()
    model.fit(design, counts)
    coefficients = np.asarray(model.coef_)
    return time.process_time() - start, coefficients, np.asarray(model.intercept_)


def main():
    warnings.simplefilter("ignore")
    problem = dict(np.load(sys.argv[1]))
    # The second fit of one step costs what compiling does, which is not counted.
    fit(problem, maxiter=1)
    compiling = fit(problem, maxiter=1)[0]
    seconds, weights, intercepts = fit(problem)
    np.savez(
        sys.argv[2],
        seconds=seconds - compiling,
        weights=weights,
        intercepts=intercepts,
        version=nemos.__version__,
    )


if __name__ == "__main__":
    main()
