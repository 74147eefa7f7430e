# Workers and `serve`, for a Temporal and a PostgreSQL that you already run. See docs/guides/deployment.md.
apiVersion: v1
kind: ConfigMap
metadata:
  name: perdure
data:
  temporal-address: temporal-frontend:7233
  perdure.json: |
    {
      "version": 1,
      "worker": { "roots": ["/workspaces"], "hostLostSeconds": 30 },
      "serve": { "allowedHosts": ["perdure"] }
    }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: perdure-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: perdure, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: perdure, app.kubernetes.io/component: worker }
    spec:
      # worker.drainSeconds (20), the 10 s that activities get to let go, and time to close.
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000 }
      containers:
        - name: worker
          image: perdure:local
          args: [worker, --config, /etc/perdure/perdure.json]
          env:
            - name: TEMPORAL_ADDRESS
              valueFrom:
                configMapKeyRef: { name: perdure, key: temporal-address }
          envFrom:
            - secretRef: { name: perdure-worker }
          ports:
            - { name: http, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: "1", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/perdure, readOnly: true }
            - { name: workspaces, mountPath: /workspaces }
      volumes:
        - name: config
          configMap: { name: perdure }
        - name: workspaces
          emptyDir: {}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: perdure-serve
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: perdure, app.kubernetes.io/component: serve }
  template:
    metadata:
      labels: { app.kubernetes.io/name: perdure, app.kubernetes.io/component: serve }
    spec:
      terminationGracePeriodSeconds: 45
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: { runAsNonRoot: true, runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000 }
      containers:
        - name: serve
          image: perdure:local
          args: [serve, --no-worker, --listen, "0.0.0.0:8710", --config, /etc/perdure/perdure.json]
          env:
            - name: TEMPORAL_ADDRESS
              valueFrom:
                configMapKeyRef: { name: perdure, key: temporal-address }
          envFrom:
            - secretRef: { name: perdure-serve }
          ports:
            - { name: http, containerPort: 8710 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          # Not /readyz: transcripts can still be read while Temporal or every worker is away.
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 512Mi }
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/perdure, readOnly: true }
      volumes:
        - name: config
          configMap: { name: perdure }
---
apiVersion: v1
kind: Service
metadata:
  name: perdure
spec:
  selector: { app.kubernetes.io/name: perdure, app.kubernetes.io/component: serve }
  ports:
    - { name: http, port: 8710, targetPort: http }
