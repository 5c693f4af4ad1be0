"""Pages, figures and the live viewer. Matplotlib and Rerun load on first use."""
