"""The objects that benu_core exports."""
