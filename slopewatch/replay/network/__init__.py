"""Work on every site of a deployment, on local cores or on a cluster."""
