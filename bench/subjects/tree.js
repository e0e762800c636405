// What `sockvisor run` runs for the rows on nodes.
import { server } from 'sockvisor';

const handlers = {
  echo: { message: (conn, text) => conn.send(text) },
  room: { open: (conn) => conn.join('all'), message: (conn, text) => conn.publish('all', text) },
};

export default server({ id: 'bench', port: 0, handler: handlers[process.env.BEHAVIOUR] });
