apiVersion: v1
kind: Service
metadata:
  name: auditshipper
spec:
  clusterIP: None
  ports:
    - name: metrics
      port: 9464
      targetPort: metrics
