# A base for your own overlay. See docs/guides/containers.md#run-it-in-kubernetes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - service.yaml
  - statefulset.yaml
labels:
  - pairs:
      app.kubernetes.io/name: auditshipper
    includeSelectors: true
# The ConfigMap's name gets a hash of its content, so a changed config replaces the pod.
configMapGenerator:
  - name: auditshipper
    files:
      - config.yaml
