// A JSON-RPC connection to a daemon's socket.

import { once } from "node:events";
import { connect, type Socket } from "node:net";
import { createInterface } from "node:readline";

interface Reply {
  id?: number;
  result?: unknown;
  error?: { message: string };
}

export class Connection {
  private readonly waiting = new Map<number | undefined, (reply: Reply) => void>();
  private lastId = 0;

  static async open(path: string): Promise<Connection> {
    const socket = connect(path);
    await once(socket, "connect");
    return new Connection(socket);
  }

  private constructor(private readonly socket: Socket) {
    const failAll = (message: string) => {
      for (const settle of this.waiting.values()) settle({ error: { message } });
    };
    const lines = createInterface({ input: socket });
    lines.on("line", (line) => {
      const reply = JSON.parse(line) as Reply;
      this.waiting.get(reply.id)?.(reply);
      this.waiting.delete(reply.id);
    });
    lines.on("error", (error: Error) => {
      failAll(error.message);
    });
    socket.on("close", () => {
      failAll("the daemon closed the connection");
    });
  }

  call<T = unknown>(method: string, params: object = {}): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.socket.destroyed) throw new Error(`${method}: the connection is closed`);
      const id = ++this.lastId;
      this.waiting.set(id, ({ result, error }) => {
        if (error) reject(new Error(`${method}: ${error.message}`));
        else resolve(result as T);
      });
      this.socket.write(JSON.stringify({ jsonrpc: "2.0", id, method, params }) + "\n");
    });
  }

  close(): void {
    this.socket.destroy();
  }
}
