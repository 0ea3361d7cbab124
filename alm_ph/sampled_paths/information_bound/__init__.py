"""A bound on every strategy that does not see the future (Brown, Smith and Sun, Operations Research, 2010).

Each fresh path is solved alone, with hindsight, but pays a charge W·x on its issues x. The multipliers W of a
year have a mean of 0 given all that is known in that year, so a strategy pays nothing on average. Its value
is therefore at most the mean of the paths' optima.
"""
