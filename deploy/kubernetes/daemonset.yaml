# Runs pimlatch on each node labelled pimlatch/router=true. Before you apply it, push the image to
# your registry, and copy deploy/container/seccomp.json to /var/lib/kubelet/seccomp/pimlatch.json on
# those nodes.
apiVersion: v1
kind: Namespace
metadata:
  name: pimlatch
  labels:
    pod-security.kubernetes.io/enforce: privileged # the only level that allows the host's network
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: pimlatch
  namespace: pimlatch
data:
  pimlatch.yaml: |
    lans:
      eth1:
    uplinks:
      eth0:
---
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: pimlatch
  namespace: pimlatch
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: pimlatch
  # One router at a time hands over and is replaced. The next waits until that one is ready, which
  # means warm: so there is always a router whose flows arrive.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 1
      maxSurge: 0
  minReadySeconds: 5
  template:
    metadata:
      labels:
        app.kubernetes.io/name: pimlatch
    spec:
      nodeSelector:
        pimlatch/router: "true"
      hostNetwork: true
      priorityClassName: system-node-critical
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      containers:
        - name: pimlatch
          image: localhost/pimlatch:0.2.0
          args: [run, -c, /etc/pimlatch/pimlatch.yaml]
          # AppArmor's default profile denies writes under /sys/fs.
          env: [{name: PIMLATCH_BPFFS, value: /bpf}]
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [BPF, PERFMON, NET_ADMIN, NET_RAW, SYS_NICE]
            seccompProfile:
              type: Localhost
              localhostProfile: pimlatch.json
          # No CPU limit: a throttled agent misses heartbeats.
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 256Mi}
          livenessProbe:
            exec: {command: [pimlatch, health]}
            initialDelaySeconds: 10
            timeoutSeconds: 3
          readinessProbe:
            exec: {command: [pimlatch, health, --ready]}
            periodSeconds: 2
            timeoutSeconds: 3
          volumeMounts:
            - {name: config, mountPath: /etc/pimlatch, readOnly: true}
            - {name: pins, mountPath: /bpf}
            - {name: state, mountPath: /var/lib/pimlatch}
            - {name: run, mountPath: /run/pimlatch}
      volumes:
        - {name: config, configMap: {name: pimlatch}}
        - {name: pins, hostPath: {path: /sys/fs/bpf, type: Directory}}
        - {name: state, hostPath: {path: /var/lib/pimlatch, type: DirectoryOrCreate}}
        - {name: run, emptyDir: {medium: Memory}}
