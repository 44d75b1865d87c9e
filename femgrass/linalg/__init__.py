"""Block kernels: tall, thin products on threads, and the one place where Gram matrices are formed."""
