apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: auditshipper
spec:
  # A second replica would have a state of its own, and deliver every event again.
  replicas: 1
  serviceName: auditshipper
  # With the default, a pod that fails on a wrong config is not replaced when the config is fixed.
  podManagementPolicy: Parallel
  persistentVolumeClaimRetentionPolicy:
    whenDeleted: Retain
    whenScaled: Retain
  template:
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      # The daemon stops within 5 seconds.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        # Otherwise every start changes the mode of every file in the archive.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: auditshipper
          # No registry has this image. Build it, and name your copy in the overlay.
          image: registry.invalid/auditshipper
          args: [run, --config, /etc/auditshipper/config.yaml]
          # Shows the reason for a failed start in `kubectl describe pod`.
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          # 1,000 tenants with an archive each take 235 MB. The limit also covers commands run with `kubectl exec`.
          resources:
            requests:
              cpu: 100m
              memory: 256Mi
            limits:
              memory: 1Gi
          ports:
            - name: metrics
              containerPort: 9464
          # Opening a large state verifies it, so this allows 30 minutes.
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 360
          # /healthz ignores outages of the API and of sinks. It waits for writes to the state, so this allows 5 minutes.
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 30
            timeoutSeconds: 25
            failureThreshold: 10
          readinessProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 30
            timeoutSeconds: 25
          # A mount with subPath would never see a rotated secret.
          volumeMounts:
            - {name: config, mountPath: /etc/auditshipper, readOnly: true}
            - {name: secrets, mountPath: /run/secrets, readOnly: true}
            - {name: state, mountPath: /var/lib/auditshipper}
            - {name: archive, mountPath: /var/lib/auditshipper-archive}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap:
            name: auditshipper
        - name: secrets
          secret:
            secretName: auditshipper
            # 0440: the files are root's, and the daemon reads them through fsGroup.
            defaultMode: 288
        - name: tmp
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
    - metadata:
        name: archive
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 10Gi
