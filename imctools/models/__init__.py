"""Systems with exact dead time: building, combining, sampling and simulating them."""
