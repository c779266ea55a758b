"""The change list: the steps from one plan to the next, in an order that keeps services up."""

from placement.explain.change_list.order import list_actions

__all__ = ["list_actions"]
