# scripts/check-image.mjs runs these steps as plain commands.
FROM node:24-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --no-audit --no-fund
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build
# The chat platforms' SDKs are optional peers. Once they are required, they outlast the pruning.
RUN npm pkg delete devDependencies peerDependenciesMeta && npm prune --ignore-scripts --no-audit --no-fund

FROM node:24-bookworm-slim
# Add here whatever else your agents' commands need.
RUN apt-get update \
  && apt-get install --yes --no-install-recommends ca-certificates git tini \
  && rm -rf /var/lib/apt/lists/*
RUN install --directory --owner node --group node /workspaces \
  && ln -s /app/dist/cli/main.js /usr/local/bin/perdure
COPY --from=build /app/package.json /app/package.json
COPY --from=build /app/node_modules /app/node_modules
COPY --from=build /app/dist /app/dist
USER node
WORKDIR /workspaces
ENV PERDURE_HTTP_ADDRESS=0.0.0.0:9464
HEALTHCHECK --interval=10s --start-period=30s \
  CMD ["node", "-e", "fetch('http://127.0.0.1:9464/readyz').then(({ ok }) => process.exit(ok ? 0 : 1))"]
# Commands are detached from the worker, so an init must reap them. With -s it also does so beneath another init.
ENTRYPOINT ["tini", "-s", "--", "perdure"]
CMD ["worker"]
