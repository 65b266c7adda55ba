apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: thiele
  labels: {app.kubernetes.io/part-of: thiele}  # the operator hands these on to the pods
spec:
  scheduler:
    spec:
      automountServiceAccountToken: false
      securityContext: &pod
        runAsNonRoot: true
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: thiele
          args: [dask, scheduler, --protocol=tls, --port=8786, "--dashboard-address=:8787"]
          envFrom:
            - configMapRef: {name: thiele-dask}
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
            - {name: http-dashboard, containerPort: 8787, protocol: TCP}
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 2Gi}
          securityContext: &container
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
            readOnlyRootFilesystem: true
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: thiele-dask-tls}}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: thiele, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  worker:
    replicas: 4
    spec:
      automountServiceAccountToken: false
      securityContext: *pod
      containers:
        - name: worker
          image: thiele
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --protocol=tls
            - --nthreads=1
            - --memory-limit=2GiB
            - --no-dashboard
            - --preload=thiele.flows.preload
          env:
            - {name: DASK_SCHEDULER_ADDRESS, value: "tls://thiele-scheduler:8786"}  # the operator's is tcp://
          envFrom:
            - configMapRef: {name: thiele-dask}
          resources:
            requests: {cpu: "1", memory: 2560Mi}
            limits: {memory: 2560Mi}
          securityContext: *container
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: closes, mountPath: /closes}
      volumes:
        - {name: tmp, emptyDir: {}}
        - {name: tls, secret: {secretName: thiele-dask-tls}}
        - {name: closes, persistentVolumeClaim: {claimName: thiele-closes}}
