"""The mathematics, on NumPy arrays with replicas first. It knows no file and no option."""
