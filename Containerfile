# An image whose entry point is the joindag command. config/compose.yaml runs four notaries from it.
#   docker build -f Containerfile -t joindag .
FROM docker.io/library/node:24-bookworm AS build
WORKDIR /src
COPY . .
# This stage has a C compiler, so the install builds the native kernel. That picks its engine when it runs.
RUN npm ci && npm pack && npm install --global --prefix /opt/joindag ./joindag-*.tgz

FROM docker.io/library/node:24-bookworm-slim
COPY --from=build /opt/joindag /opt/joindag
ENV PATH=/opt/joindag/bin:$PATH JOINDAG_DATA_DIR=/data JOINDAG_API=0.0.0.0:7700 JOINDAG_LISTEN=/ip4/0.0.0.0/tcp/7701
# A new volume takes its owner from the folder that it is mounted on.
RUN install -d -m 700 -o node -g node /data /network /keys/1 /keys/2 /keys/3 /keys/4
USER node
EXPOSE 7700 7701
ENTRYPOINT ["joindag"]
CMD ["run"]
