"""These models are trained by gradient descent. Each file holds one of them."""
