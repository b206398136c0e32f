import java.util.concurrent.atomic.AtomicLong;
import quickfix.*;

/** The yardstick: a QuickFIX/J acceptor with a file store and validation that acknowledges and fills, with no book. */
public class Peer extends ApplicationAdapter {
    private final AtomicLong ids = new AtomicLong();

    @Override
    public void fromApp(Message order, SessionID id) throws FieldNotFound {
        Session session = Session.lookupSession(id);
        String orderId = Long.toString(ids.incrementAndGet());
        session.send(report(order, orderId, false));
        session.send(report(order, orderId, true));
    }

    private static Message report(Message order, String orderId, boolean filled) throws FieldNotFound {
        Message report = new Message();
        report.getHeader().setString(35, "8");
        for (int tag : new int[] {11, 38, 40, 44, 54, 55, 59, 60, 6751}) {
            report.setString(tag, order.getString(tag));
        }
        String qty = order.getString(38);
        report.setString(37, orderId);
        report.setString(17, orderId + (filled ? "-2" : "-1"));
        report.setString(150, filled ? "F" : "0");
        report.setString(39, filled ? "2" : "0");
        report.setString(151, filled ? "0" : qty);
        report.setString(14, filled ? qty : "0");
        report.setString(6, filled ? "10.00" : "0");
        if (filled) {
            report.setString(32, qty);
            report.setString(31, "10.00");
        }
        return report;
    }

    public static void main(String[] arguments) throws Exception {
        SessionSettings settings = new SessionSettings(arguments[0]);
        LogFactory noLog = new CompositeLogFactory(new LogFactory[0]);
        new SocketAcceptor(new Peer(), new FileStoreFactory(settings), settings, noLog, new DefaultMessageFactory()).start();
        System.in.read();
        System.exit(0);
    }
}
