"""Static fault trees."""
