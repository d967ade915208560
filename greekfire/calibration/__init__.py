"""From quotes to markets."""
