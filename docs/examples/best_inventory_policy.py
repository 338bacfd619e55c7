"""The (s, S) policy with the highest mean profit, among some 33,000 valid ones."""

import desim
from desim.models import Inventory

space = {"reorder_point": range(0, 151), "order_up_to": range(50, 301)}
optimum = desim.optimize.best_parameters(Inventory(), "profit", space)
print(optimum)
print()
print(optimum.finalists)
print()
print("The exact optimum is 37.991, at (55, 160).")
