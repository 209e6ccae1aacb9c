//! One connection, on which nothing outlasts a deadline.
//!
//! The `redis` crate writes the commands and parses the replies. Its own connections limit each
//! read, but not a whole exchange, the look-up of a name, or the length of a reply.

use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::sync::mpsc;
use std::time::{Duration, Instant};

use redis::{Cmd, Parser, Value, cmd};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use socket2::{SockAddr, Socket, Type};

use super::address::{Address, Endpoint};
use super::{Failure, MAX_VALUE_BYTES};

const MAX_REPLY_BYTES: u64 = 2 * MAX_VALUE_BYTES as u64;

pub struct Connection {
    /// Also for a Unix socket: this type's writes raise no `SIGPIPE`, on which `CWB::CQP` dies.
    socket: TcpStream,
    parser: Parser,
}

impl Connection {
    pub fn open(address: &Address, deadline: Instant) -> Result<Self, Failure> {
        let mut connection = Self {
            socket: connect(&address.endpoint, deadline)?.into(),
            parser: Parser::new(),
        };
        if !address.password.is_empty() {
            let mut login = cmd("AUTH");
            let user = Some(&address.user).filter(|user| !user.is_empty());
            login.arg(user).arg(&address.password);
            // The server's message may quote the command.
            if let [Value::ServerError(_)] = connection.replies(&[login], deadline)?[..] {
                return Err(Failure::new("it refuses the user name or password"));
            }
        }
        if address.database != 0 {
            connection.exchange(&[cmd("SELECT").arg(address.database).clone()], deadline)?;
        }
        Ok(connection)
    }

    /// Sends the commands together. Fails if the server refuses one of them.
    pub fn exchange(&mut self, commands: &[Cmd], deadline: Instant) -> Result<Vec<Value>, Failure> {
        let accepted = |reply| match reply {
            Value::ServerError(error) => {
                let words = format!("{} {}", error.code(), error.details().unwrap_or_default());
                let words = words.chars().filter(|c| !c.is_control()).take(120);
                Err(Failure(format!("it says: {}", words.collect::<String>())))
            }
            reply => Ok(reply),
        };
        let replies = self.replies(commands, deadline)?;
        replies.into_iter().map(accepted).collect()
    }

    fn replies(&mut self, commands: &[Cmd], deadline: Instant) -> Result<Vec<Value>, Failure> {
        let socket = &self.socket;
        let mut stream = Timed { socket, deadline };
        let packed: Vec<_> = commands.iter().map(Cmd::get_packed_command).collect();
        stream.write_all(&packed.concat())?;
        let mut input = stream.take(MAX_REPLY_BYTES);
        let replies = commands.iter().map(|_| self.parser.parse_value(&mut input));
        replies.collect::<Result<_, _>>().map_err(|error| {
            if error.is_timeout() {
                io::Error::from(ErrorKind::TimedOut).into()
            } else if error.is_io_error() {
                Failure::new("it has closed the connection, or its reply is too long")
            } else {
                Failure::unexpected_reply()
            }
        })
    }
}

fn connect(endpoint: &Endpoint, deadline: Instant) -> io::Result<Socket> {
    let candidates = match endpoint {
        Endpoint::Unix(path) => vec![SockAddr::unix(path)?],
        Endpoint::Tcp(host, port) => {
            let found = resolve(host, *port, deadline)?;
            found.into_iter().map(SockAddr::from).collect()
        }
    };
    let mut outcome = Err(ErrorKind::AddrNotAvailable.into());
    for (tried, candidate) in candidates.iter().enumerate() {
        // An address that never answers must leave time for the others.
        let share = time_left(deadline) / (candidates.len() - tried) as u32;
        outcome = Socket::new(candidate.domain(), Type::STREAM, None).and_then(|socket| {
            socket.connect_timeout(candidate, share.max(Duration::from_millis(1)))?;
            socket.set_nonblocking(true)?;
            if !candidate.is_unix() {
                socket.set_tcp_nodelay(true)?;
            }
            Ok(socket)
        });
        if outcome.is_ok() {
            break;
        }
    }
    outcome
}

/// The system's resolver takes no time limit, so it runs in a thread that can be left behind.
fn resolve(host: &str, port: u16, deadline: Instant) -> io::Result<Vec<SocketAddr>> {
    if let Ok(ip) = host.parse::<IpAddr>() {
        return Ok(vec![(ip, port).into()]);
    }
    let ((sender, receiver), name) = (mpsc::channel(), (host.to_owned(), port));
    std::thread::Builder::new().spawn(move || drop(sender.send(name.to_socket_addrs())))?;
    let too_late = |_| io::Error::other("its name was not resolved in time");
    let found = receiver.recv_timeout(time_left(deadline));
    Ok(found.map_err(too_late)??.collect())
}

fn time_left(deadline: Instant) -> Duration {
    deadline.saturating_duration_since(Instant::now())
}

/// A non-blocking socket that is waited for until a deadline. What has arrived is read even after
/// that, so that a process that was short of processor time does not blame the server.
struct Timed<'a> {
    socket: &'a TcpStream,
    deadline: Instant,
}

impl Timed<'_> {
    fn when_ready(
        &self,
        event: PollFlags,
        mut transfer: impl FnMut(&TcpStream) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            match transfer(self.socket) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                outcome => return outcome,
            }
            let left = Timespec::try_from(time_left(self.deadline)).unwrap_or_default();
            match poll(&mut [PollFd::new(self.socket, event)], Some(&left)) {
                Ok(0) => return Err(ErrorKind::TimedOut.into()),
                Ok(_) | Err(Errno::INTR) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
    }
}

impl Read for Timed<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::IN, |mut socket| socket.read(buffer))
    }
}

impl Write for Timed<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.when_ready(PollFlags::OUT, |mut socket| socket.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
