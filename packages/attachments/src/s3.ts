export * as S3Files from "./S3Files.ts"
