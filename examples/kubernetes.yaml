# A server that keeps its messages on a volume, and two workers. See docs/deploying.md.
apiVersion: v1
kind: Service
metadata:
  name: zenqueue
spec:
  selector: { app: zenqueue }
  ports:
    - { name: native, port: 3000 }
    - { name: http, port: 3080 }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: zenqueue
spec:
  serviceName: zenqueue
  replicas: 1 # A second server would have separate queues, unless both used Redis.
  selector:
    matchLabels: { app: zenqueue }
  template:
    metadata:
      labels: { app: zenqueue }
    spec:
      terminationGracePeriodSeconds: 30
      securityContext: { runAsNonRoot: true, fsGroup: 1000, fsGroupChangePolicy: OnRootMismatch }
      containers:
        - name: server
          image: zenqueue:1.1.0
          env:
            - name: ZENQUEUE_TOKEN
              valueFrom:
                secretKeyRef: { name: zenqueue, key: token }
          ports:
            - { name: native, containerPort: 3000 }
            - { name: http, containerPort: 3080 }
          resources:
            limits: { memory: 1Gi }
          volumeMounts:
            - { name: data, mountPath: /data }
          # The ports open only once the stored messages have been read.
          startupProbe:
            httpGet: { path: /health, port: http }
            periodSeconds: 2
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /health, port: http }
            timeoutSeconds: 5
          # Not /health: a restart does not mend a failing disk, and the server recovers by itself.
          livenessProbe:
            httpGet: { path: /openapi.json, port: http }
            timeoutSeconds: 5
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: emails-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app: emails-worker }
  template:
    metadata:
      labels: { app: emails-worker }
    spec:
      terminationGracePeriodSeconds: 60 # Longer than --timeout, so that a running job can finish.
      securityContext: { runAsNonRoot: true }
      containers:
        - name: worker
          image: zenqueue:1.1.0
          # Put your own program in place of cat. It gets each job on standard input.
          args: ["work", "--queue", "emails", "--timeout", "50s", "--", "cat"]
          env:
            - { name: ZENQUEUE_URL, value: "zenq://zenqueue:3000" }
            - name: ZENQUEUE_TOKEN
              valueFrom:
                secretKeyRef: { name: zenqueue, key: token }
