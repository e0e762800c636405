import { element, stayConnected } from './socket.js';

const MAX_LINES = 500;

const $ = (id) => document.getElementById(id);
const clock = new Intl.DateTimeFormat([], { timeStyle: 'short' });

/** Kept for each tab, so that a reload is the same user in the same rooms, and a second tab is a second user. */
const saved = JSON.parse(sessionStorage.getItem('chat')) ?? { rooms: ['lobby'] };
const rooms = new Map(saved.rooms.map((room) => [room, { lines: [], unread: 0 }]));
let { name, current = saved.rooms[0] } = saved;
let connectionId;

function save() {
  sessionStorage.setItem('chat', JSON.stringify({ name, current, rooms: [...rooms.keys()] }));
}

function notify(text) {
  $('notice').textContent = text;
}

function drawRooms() {
  const tabs = Array.from(rooms, ([room, { unread }]) => {
    const tab = element('button', '', element('bdi', '', room), element('span', 'unread', unread || ''));
    tab.setAttribute('aria-current', room === current);
    tab.addEventListener('click', () => enter(room));
    return tab;
  });
  $('rooms').replaceChildren(...tabs);
}

function enter(room) {
  current = room;
  const entered = rooms.get(room);
  if (entered) entered.unread = 0;
  $('title').textContent = room ?? 'No room';
  $('leave').disabled = $('text').disabled = !entered;
  $('messages').replaceChildren(...(entered?.lines ?? []));
  $('messages').scrollTop = $('messages').scrollHeight;
  $('text').focus();
  drawRooms();
  save();
}

function addLine(room, line) {
  const { lines } = rooms.get(room);
  if (lines.push(line) > MAX_LINES) lines.shift().remove();
  if (room !== current) return;
  const list = $('messages');
  const following = list.scrollHeight - list.scrollTop - list.clientHeight < 40;
  list.append(line);
  if (following) list.scrollTop = list.scrollHeight;
}

function lineFor({ type, user, id, time, text }) {
  const who = element('bdi', 'user', user);
  const when = element('time', '', clock.format(time));
  if (type !== 'said') return element('li', 'event', who, ` ${type} `, when);
  return element('li', id === connectionId ? 'said own' : 'said', who, ' ', when, element('bdi', 'text', text));
}

function welcome({ user, id }) {
  connectionId = id;
  $('name').value = name = user;
  save();
  notify('');
  for (const room of rooms.keys()) socket.send({ type: 'join', room });
}

function receive(event) {
  const { type, room, id } = event;
  if (type === 'welcome') return welcome(event);
  if (type === 'error') return notify(event.message);
  if (type === 'joined' && id === connectionId && !rooms.has(room)) {
    rooms.set(room, { lines: [], unread: 0 });
    enter(room);
  }
  if (!rooms.has(room)) return;
  addLine(room, lineFor(event));
  if (type === 'said' && room !== current) {
    rooms.get(room).unread++;
    drawRooms();
  }
}

const socket = stayConnected({
  query: () => (name ? { name } : {}),
  message: (data) => receive(JSON.parse(data)),
  close({ reason }) {
    const text = `Disconnected${reason ? ` (${reason})` : ''}. What is said until you are back is not shown.`;
    for (const room of rooms.keys()) addLine(room, element('li', 'event', text));
  },
});

/** Empties the field only once its text has gone, so that nothing typed is lost while the link is down. */
function send(command, field) {
  const sent = socket.send(command);
  notify(sent ? '' : 'Not connected. Try again in a moment.');
  if (sent) field.value = '';
}

function onSubmit(form, act) {
  $(form).addEventListener('submit', (event) => {
    event.preventDefault();
    act();
  });
}

onSubmit('say', () => $('text').value.trim() && send({ type: 'say', room: current, text: $('text').value }, $('text')));
onSubmit('join', () => {
  const room = $('room').value;
  if (!rooms.has(room)) return send({ type: 'join', room }, $('room'));
  $('room').value = '';
  enter(room);
});
onSubmit('rename', () => {
  if ($('name').value === name) return;
  name = $('name').value;
  socket.redial();
});
$('leave').addEventListener('click', () => {
  socket.send({ type: 'leave', room: current });
  rooms.delete(current);
  enter([...rooms.keys()][0]);
});

enter(current);
