# Bring your own Redis and PostgreSQL. Name your image below, and set the replicas to wait for in
# settings.yaml. Then, from the repository's root:
#   docker build -f deploy/Dockerfile -t gas-contract-lifecycle:0.3.0 .
#   kubectl create secret generic lifecycle --from-file=redis-url --from-file=database-url \
#     --from-file=code-key
#   kubectl apply -k deploy/kubernetes
# The optional secret lifecycle-redis-tls is mounted at /etc/redis-tls.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yaml, worker.yaml, web.yaml, backup.yaml]
images:
  - name: gas-contract-lifecycle # add newName with the place that you pushed it to
    newTag: 0.3.0
