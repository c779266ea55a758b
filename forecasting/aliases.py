"""The names that version 0.1 gave to what has since been renamed."""

from forecasting.scenarios.building import draw_scenarios
from forecasting.scenarios.scenarios import Scenarios
from forecasting.scenarios.tables import scenarios_for_table

JointCases = Scenarios
cases_for_table = scenarios_for_table
joint_cases = draw_scenarios
