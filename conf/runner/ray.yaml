# Ray: embedded on loopback, unless `address` names a cluster.
kind: ray
