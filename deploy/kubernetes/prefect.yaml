apiVersion: v1
kind: Service
metadata:
  name: thiele-prefect
spec:
  selector: {app.kubernetes.io/name: thiele-prefect}
  ports:
    - {name: http, port: 4200, targetPort: http}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: thiele-prefect
spec:
  strategy: {type: Recreate}  # a second server would need Redis
  selector:
    matchLabels: {app.kubernetes.io/name: thiele-prefect}
  template:
    metadata:
      labels: {app.kubernetes.io/name: thiele-prefect, app.kubernetes.io/part-of: thiele}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: server
          image: thiele
          args: [prefect, server, start, --host=0.0.0.0, --port=4200]
          env:
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: thiele-prefect, key: auth-string}
            - name: PREFECT_SERVER_DATABASE_CONNECTION_URL
              valueFrom:
                secretKeyRef: {name: thiele-prefect, key: database-url}
          ports:
            - {name: http, containerPort: 4200}
          readinessProbe:
            httpGet: {path: /api/ready, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}, readOnlyRootFilesystem: true}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
---
# A close reads, adds up and reports in this pod; the Dask workers value its partitions.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: thiele-prefect-worker
spec:
  strategy: {type: Recreate}  # one close at a time
  selector:
    matchLabels: {app.kubernetes.io/name: thiele-prefect-worker}
  template:
    metadata:
      labels: {app.kubernetes.io/name: thiele-prefect-worker, app.kubernetes.io/part-of: thiele}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      initContainers:
        - name: register  # Kubernetes repeats it until the server answers
          image: thiele
          args:
            - thiele
            - deploy
            - --close-file=/closes/{valuation_date}/close.yaml
            - --out=/closes/{valuation_date}/results
          env:
            - &server {name: PREFECT_API_URL, value: "http://thiele-prefect:4200/api"}
            - &password
              name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: thiele-prefect, key: auth-string}
          securityContext: &container
            {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}, readOnlyRootFilesystem: true}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      containers:
        - name: worker
          image: thiele
          args: [prefect, worker, start, --pool=thiele, --type=process, --limit=1, --install-policy=never]
          env:
            - *server
            - *password
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://thiele-scheduler:8786"}
          envFrom:
            - configMapRef: {name: thiele-dask}
            - secretRef: {name: thiele-sources, optional: true}
          resources:
            requests: {cpu: "1", memory: 4Gi}
            limits: {memory: 8Gi}
          securityContext: *container
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: closes, mountPath: /closes}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: thiele-dask-tls}}
        - {name: closes, persistentVolumeClaim: {claimName: thiele-closes}}
