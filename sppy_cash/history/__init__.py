"""From a sales export to demand by period, a fitted distribution and a case file."""
