/** How long a program's own listener has to stop its app. */
const OWN_STOP_TIMEOUT_MS = 5000;

/** What signals mean to a node. A terminal sends them to every process of the app, and the primary decides. */
export class Signals {
  /** Whether any has come. An app that then stops has not stopped of its own accord. */
  received = false;
  /** Set once the file has called `start`: its own listeners then stop the app, as they would without a primary. */
  programStops = false;
  /** The program has heard that it is to end. */
  private told = false;

  constructor(private readonly stop: () => void) {
    for (const signal of ['SIGINT', 'SIGHUP'] as const) {
      process.on(signal, () => {
        this.received = true;
        this.told ||= process.listenerCount(signal) > 1;
      });
    }
    process.on('SIGUSR2', () => {});
    process.on('SIGTERM', () => {
      this.received = this.told = true;
      this.stopSoon(process.listenerCount('SIGTERM') > 1);
    });
  }

  /** The primary says that the node is to end. */
  end(): void {
    if (this.told) this.stopSoon(true);
    else process.emit('SIGTERM', 'SIGTERM');
  }

  private stopSoon(heard: boolean): void {
    if (heard && this.programStops) setTimeout(this.stop, OWN_STOP_TIMEOUT_MS).unref();
    else this.stop();
  }
}
