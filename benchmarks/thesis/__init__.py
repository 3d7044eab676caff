"""The simulations of B. A. Smillie, An Evaluation of Internal Model Control (1984), rerun."""
