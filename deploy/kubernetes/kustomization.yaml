# Bring your own Redis and PostgreSQL. Create the secret first:
#   kubectl create secret generic lifecycle --from-file=redis-url --from-file=database-url \
#     --from-file=code-key
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yaml, worker.yaml, web.yaml, backup.yaml]
images:
  - name: gas-contract-lifecycle # add newName with the place that you pushed it to
    newTag: 0.3.0
