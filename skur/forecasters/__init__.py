"""The sktime forecasters: one file a class, on one shared base."""
