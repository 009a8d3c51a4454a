// socket.io over WebSocket alone, with one emit for each event and no storage.
import { createServer } from "node:http"
import { Server } from "socket.io"
import { io } from "socket.io-client"

export const serve = async () => {
  const http = createServer()
  const server = new Server(http, { transports: ["websocket"] })
  await new Promise((resolve) => http.listen(0, "127.0.0.1", resolve))
  return {
    url: `http://127.0.0.1:${http.address().port}`,
    emit: (data) => server.emit("event", data),
    close: () => server.close()
  }
}

export const connect = (url, onEvent) =>
  new Promise((resolve, reject) => {
    io(url, { transports: ["websocket"], forceNew: true })
      .on("event", onEvent)
      .once("connect", resolve)
      .once("connect_error", reject)
  })
