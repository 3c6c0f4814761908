"""A model as a static web page, which runs its physics and its policy in the browser."""
