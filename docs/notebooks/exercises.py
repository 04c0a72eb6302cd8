"""The answers to the notebooks' exercises, and a hint for each. Reading this file spoils them."""

import math

# Exercise: (answer, relative tolerance, hint).
ANSWERS = {
    "1.1": (590_277.8, 1e-3, "At a steady state the catch equals the growth, and a tonne costs c/(q*x) to catch."),
    "1.2": (101, 0, "There is a stock at time 0, but no effort."),
    "1.3": (38_126, 1e-2, "Build the model again with another x0, solve it, and subtract."),
    "1.4": (4_571_934, 1e-3, "The last stock is x[20]. Give the loss as a positive number."),
    "2.1": (409.49, 1e-3, "The price grows at the discount rate for one year."),
    "2.2": (660_534, 1e-3, "Solve `capped` with a very large B, and look at the last value of z."),
    "2.3": (14_619_224, 1e-3, "The tax starts at the price of quota."),
    "3.1": (351_328.3, 1e-3, "The catch q*E*x must equal the growth."),
    "3.2": (1.130837, 1e-3, "With no fishing, x/(K - x) grows as exp(r*t)."),
    "3.3": (480_392.3, 1e-3, "Solve the golden rule again, with the rate as a fraction."),
    "4.1": (243, 0, "The order is 2K - 1."),
    "4.2": (8, 0, "Try each degree in turn with `error`."),
    "4.3": (2.9454, 5e-3, "Solve on 16, 32 and 64 elements. Give the measured order, which is not quite the theory's."),
    "5.1": (2476.04, 1e-3, "A result's `solution` has the `steady_state`."),
    "5.2": (96_206, 1e-2, "Raise the control's `min`, and give the loss as a positive number."),
    "5.3": (4948.7, 1e-2, "At the maximum sustainable yield the stock is K/2. The answer is for the example series."),
    "5.4": (0.181, 3e-2, "Keep the price and the cost as they are. The answer is for the example series."),
    "6.1": (9, 0, "Count the points of `values` that are higher than both of their neighbours."),
    "6.2": (36.606, 1e-3, "Compare `early.objective` with `best.objective`, in per cent of the better one."),
    "6.3": (1.43696, 1e-3, "Change `x0` with `with_parameters`. A result's `solution` has the `steady_state`."),
    "6.4": (1.0198, 5e-3, "Solve on the grid again with another `delta`, as a fraction."),
    "7.1": (36.5824, 1e-3, "G'(s) = 2/(1 + 0.01*s)^2. Look for the root between 11 and 100."),
    "7.2": (44.35, 3e-3, "Above the corner, the escapement is the stock less the catch."),
    "7.3": (13.98, 2e-2, "Compare `simple.objective` with `best.objective`, in per cent of the better one."),
    "7.4": (19.5, 3e-2, "Use `catches` with `best_rule`, and count the years with a catch of zero."),
}


def check(exercise, answer):
    """Say whether an answer is right. A wrong one gets a hint, and does not stop the notebook."""
    expected, tolerance, hint = ANSWERS[exercise]
    if answer is None:
        print("Not answered yet.")
        return
    try:
        right = math.isclose(float(answer), expected, rel_tol=tolerance)
    except (TypeError, ValueError):
        right, hint = False, "The answer is a single number."
    print("Correct." if right else f"Not yet. {hint}")
