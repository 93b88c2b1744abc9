"""A requirement that needs only the response."""

import numpy as np

from control_sofupdate._model.requirement import Requirement


class Tracking(Requirement):
    """The peak of |S (1 + 0.2 / s)| for one loop, on a grid of frequencies."""

    name = quantity = label = "tracking error"

    def cost(self, feedback, smoothing=0.0):
        s = 1j * np.geomspace(0.01, 100, 400)
        G = feedback.controlled.responses(s)
        K, left, right = feedback.controller_responses(s)
        S = 1 / (1 - G * K).ravel()
        errors = abs(S * (1 + 0.2 / s))
        k = errors.argmax()
        # The logarithm of S changes by S G dK, where dK = left dF right.
        gradient = np.outer(S[k] * G[k] * left[k], right[k]).real
        return np.log(errors[k] / self.bound), gradient
