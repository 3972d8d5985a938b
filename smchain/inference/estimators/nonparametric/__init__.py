"""The product-limit estimator, its pooled forms and its small-sample intervals."""
