"""The corrections of `nlpbe pka` and `nlpbe redox`, and the test of the four commands."""
