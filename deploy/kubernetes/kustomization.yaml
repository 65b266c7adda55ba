# See docs/deployment.md for the Dask operator and the two secrets that these need.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: thiele
resources: [shared.yaml, dask.yaml, prefect.yaml, network.yaml]
images:
  - name: thiele
    newName: thiele  # your registry's name for the image of deploy/Dockerfile
    newTag: local
