"""The viewer in the browser, on Viser."""
