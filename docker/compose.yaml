# docker compose -f docker/compose.yaml run --rm cpu train -m noise=bw,em,ma,all model=resnet50
x-common: &common
  user: "${HOST_UID:-1000}:${HOST_GID:-1000}"
  init: true
  # Data loaders and several GPUs need more shared memory than Docker's 64 MB.
  shm_size: 2gb
  environment:
    - WANDB_API_KEY
    - WANDB_MODE
  # Docker would create a missing folder as root's, where the container could not write.
  volumes:
    - type: bind
      source: ${ECGNOISE_DATA:?set ECGNOISE_DATA to the folder for downloaded ECGs}
      target: /data
      bind:
        create_host_path: false
    - type: bind
      source: ${ECGNOISE_OUTPUTS:-../outputs}
      target: /study/outputs
      bind:
        create_host_path: false
    - type: volume
      source: cache
      target: /cache

services:
  cpu:
    <<: *common
    build:
      context: ..
      dockerfile: docker/Dockerfile
      args:
        TORCH_INDEX_URL: https://download.pytorch.org/whl/cpu

  cuda:
    <<: *common
    build:
      context: ..
      dockerfile: docker/Dockerfile
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: all
              capabilities: [gpu]

volumes:
  cache:
