# Dask's dashboard has no password, so only Thiele's own pods may connect. `kubectl port-forward` still can.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: thiele
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/part-of: thiele}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/part-of: thiele}
