"""The Pyomo model of one scenario, and what is made from it. Importing this package does not import Pyomo."""
