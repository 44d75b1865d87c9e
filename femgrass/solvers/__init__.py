"""The methods, each written once against an energy, a metric and a preconditioner; and what runs around them."""
