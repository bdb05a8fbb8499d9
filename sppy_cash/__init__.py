"""What a cash-tight shop should order and borrow each period."""

__version__ = "0.1.0"
