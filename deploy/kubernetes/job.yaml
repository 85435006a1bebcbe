# One run on the Dask operator: it starts the cluster, runs the command, and removes the cluster.
# Set the image, the two s3:// addresses and the number of replicas. The Secret `hawkesdask-s3`
# holds AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and, for other providers, AWS_ENDPOINT_URL.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: hawkesdask
spec:
  job:
    spec:
      # A pod that restarts never fails, so a refused command would hold the workers for ever.
      # After a fault, delete the job and apply it again: it resumes from its checkpoints.
      restartPolicy: Never
      containers:
        - name: client
          image: &image registry.example.org/hawkesdask:latest
          args:
            - hawkesdask
            - infer
            - s3://my-bucket/recording.zarr
            - --out=s3://my-bucket/network.zarr
            - --scheduler=tcp://hawkesdask-scheduler:8786
            # The scheduler's pod may wait for a node and for its image.
            - --wait=3600
          envFrom: &storage
            - secretRef:
                name: hawkesdask-s3
          resources:
            requests: { cpu: "1", memory: 4Gi }
  cluster:
    spec:
      worker:
        replicas: 16
        spec:
          containers:
            - name: worker
              image: *image
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=1
                - --memory-limit=2GiB
              envFrom: *storage
              resources:
                requests: { cpu: "1", memory: 2Gi }
                limits: { memory: 2Gi }
      scheduler:
        spec:
          containers:
            - name: scheduler
              image: *image
              args: [dask, scheduler]
              ports:
                - { name: tcp-comm, containerPort: 8786, protocol: TCP }
                - { name: http-dashboard, containerPort: 8787, protocol: TCP }
              readinessProbe:
                httpGet: { port: http-dashboard, path: /health }
              resources:
                requests: { cpu: "1", memory: 2Gi }
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: hawkesdask
            dask.org/component: scheduler
          ports:
            - { name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP }
            - { name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP }
---
# Whoever reaches the scheduler can run code on it, so only this job's pods and the operator may.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: hawkesdask
spec:
  podSelector:
    matchLabels:
      dask.org/cluster-name: hawkesdask
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels:
              dask.org/cluster-name: hawkesdask
        - namespaceSelector:
            matchLabels:
              kubernetes.io/metadata.name: dask-operator
