"""Exposure to the risk of death: spells of life cut into cells of group, age and calendar year."""
