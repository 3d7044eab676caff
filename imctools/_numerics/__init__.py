"""Arrays in, arrays out: networks of gains and delays, and the algorithms on them."""
